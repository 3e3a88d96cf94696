"""The compiled modules. Their sources are in ``src/``; their interfaces are here."""
