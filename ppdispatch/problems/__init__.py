"""Problems, as short recipes of blocks and links, and the verification and diagnosis of their solutions."""
