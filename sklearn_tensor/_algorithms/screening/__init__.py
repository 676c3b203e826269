"""Finding what is not plain data. Every automatic call uses these tests."""
