"""A MkDocs hook that gives the site the repository's layout, so that the same links work in both."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PATTERNS = (
    "README.md",
    "CHANGELOG.md",
    "CITATION.cff",
    "docs/**/*.md",
    "docs/*.png",
    "docs/*.gif",
    "benchmarks/results/*/figures/*.png",
)


def on_files(files: Files, config: Any) -> Files:
    themes = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for pattern in PATTERNS for path in ROOT.glob(pattern)]
    return Files([*themes, *(File(path, str(ROOT), config.site_dir, use_directory_urls=False) for path in paths)])
