"""Power flows of a system in many scenarios, as `pp.runpp` has them, and the limits that they break."""
