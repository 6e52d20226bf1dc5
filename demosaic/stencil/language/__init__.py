"""What methods are written in: values, sites and planes. It records arithmetic, and does none."""
