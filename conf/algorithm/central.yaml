name: central
