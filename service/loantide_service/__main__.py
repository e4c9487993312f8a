"""``python -m loantide_service`` is the ``loantide`` command."""

from loantide_service.cli import main

if __name__ == "__main__":
    main()
