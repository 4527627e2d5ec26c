"""Finding structure: kernel terms, warps, rotations, linear trends and cycles."""
