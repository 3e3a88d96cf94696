"""Terms whose factors are known, diagonal, masked, sparse or seasonal."""
