"""What all kernels stand on: compiling, vector lanes, generators, threads and small matrices."""
