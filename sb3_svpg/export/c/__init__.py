"""C99 for a microcontroller: the tables of one policy, and the templates that run them."""
