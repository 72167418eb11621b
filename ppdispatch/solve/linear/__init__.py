"""Linear and mixed-integer linear programs, on HiGHS. It takes a while to import, and so does all of this."""
