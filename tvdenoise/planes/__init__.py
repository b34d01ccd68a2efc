"""An array as separate problems, patches of it, and answers as pixels."""
