"""The geometry of the charts. Positions are percentages of the plot, so a chart stretches and its text does not."""
