"""The front of cost against emission."""
