"""What is charged for the use of the grid, in any design and on any grid: fees, loss charges and violation charges."""
