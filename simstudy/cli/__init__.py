"""`python -m simstudy`. Hydra is used here and nowhere deeper; slow imports wait until needed."""
