"""`python -m gpusticky`."""

from gpusticky.cli.main import main

main()
