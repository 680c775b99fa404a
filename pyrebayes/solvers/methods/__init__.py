"""One solver a file. The name of the file is the value of ``solver=``."""
