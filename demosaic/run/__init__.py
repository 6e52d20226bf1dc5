"""What both jobs share: clusters, claims, ledgers and progress."""
