"""Cut sets, their joint design points, and the multinormal integral over them."""
