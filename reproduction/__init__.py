"""How much of each paper the bundled studies reproduce. Run it with `make reproduce`."""
