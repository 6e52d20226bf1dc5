"""Score methods against references: images × variants × patterns × noise, one cell each."""

from demosaic.batch.sweep.job import sweep
from demosaic.batch.sweep.ledger import status

__all__ = ["status", "sweep"]
