"""Tables, plots and the HTML page made from a sweep's dataset."""
