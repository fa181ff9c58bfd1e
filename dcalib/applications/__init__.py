"""Ready-made DC programs: quadratic programs, copositivity, trust regions and denoising."""
