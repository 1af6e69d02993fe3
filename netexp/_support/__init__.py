"""Small parts that know nothing of networks or experiments. Any package may use any of them."""
