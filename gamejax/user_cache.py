"""Where gamejax keeps what it can fetch or compile again."""

from pathlib import Path


def cache_folder() -> Path:
    """The system's usual place for a user's cache."""
    import platformdirs

    return Path(platformdirs.user_cache_dir("gamejax"))
