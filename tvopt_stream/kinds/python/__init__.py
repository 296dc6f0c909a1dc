"""`kind = "python"`: a class that the user wrote."""
