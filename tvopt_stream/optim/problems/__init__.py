"""The smooth functions f(·; t_k) that frames deliver, one kind a file."""
