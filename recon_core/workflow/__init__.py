"""The way of a group of contrasts: scans, their planes, a survey, the joint solve, and the checks on its images."""
