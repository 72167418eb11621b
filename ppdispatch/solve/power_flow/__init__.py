"""Power flows of one network in many cases: Newton's method on the kernel's lanes, and the DC approximation."""
