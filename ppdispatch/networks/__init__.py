"""The bundled networks. Each call builds a new net."""

from ppdispatch.networks.ieee import ieee30, ieee30_hybrid, ieee300, ieee300_hybrid

__all__ = ["ieee30", "ieee30_hybrid", "ieee300", "ieee300_hybrid"]
