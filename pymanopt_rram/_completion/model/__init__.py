"""What a fit is: prediction, transforms, bounds, labels, new rows and saving."""
