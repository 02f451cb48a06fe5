"""The worst-case attack on a segmentation."""
