# Operators in Ray actors. With no address, Ray starts embedded, on loopback only.
name: ray
