"""`python -m mechsolve`."""

from mechsolve.cli.main import run

if __name__ == "__main__":
    run()
