"""From stored values to findings. Nothing here sees a recording or a run's plan."""
