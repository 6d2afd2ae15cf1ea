"""One operator with a linear network, and the participants that trade through it."""
