"""The search among the pieces of a program: the arches of valve points, and the ranges beside prohibited zones."""
