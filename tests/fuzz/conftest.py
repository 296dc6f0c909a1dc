# It needs atheris, which only `make fuzz` installs.
collect_ignore = ["worker.py"]
