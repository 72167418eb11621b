"""The warm batch solver: many scenarios of one program, with Ipopt behind it."""
