"""The methods, one to a file. scripts/textbook.py has the plain versions, and docs/methods.md the equations."""
