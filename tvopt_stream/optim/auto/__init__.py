"""`method = "auto"`: lanes that race, each judged by the frames that came after its prediction."""
