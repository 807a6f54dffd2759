"""What every layer needs: errors, validated terms and compiled kernels."""
