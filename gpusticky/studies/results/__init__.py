"""What every result can do: print, plot and write itself."""
