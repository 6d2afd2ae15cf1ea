"""The plain nested ADMM of Loukarakis, Dent and Bialek, as a baseline."""
