"""Writing the frames of an agent at play to a GIF or a video file."""

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from sb3_svpg.common.checks import check_choice

# A GIF counts time in hundredths of a second, and browsers slow down any frame that is shorter than two.
_SHORTEST_GIF_FRAME_MS = 20


class Video:
    """A ``.gif`` or an ``.mp4`` file, which is complete once it is closed."""

    def __init__(self, path: Path, fps: float) -> None:
        check_choice("The ending of a recording's name", path.suffix.lower(), (".gif", ".mp4"))
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self.fps = path, fps
        self.pictures: list[Image.Image] = []
        self.encoder: Any = None

    def add(self, frame: np.ndarray) -> None:
        if self.path.suffix.lower() == ".gif":
            self.pictures.append(Image.fromarray(frame).quantize(method=Image.Quantize.FASTOCTREE))
            return
        # H.264 needs an even width and height.
        frame = np.pad(frame, [(0, frame.shape[0] % 2), (0, frame.shape[1] % 2), (0, 0)], "edge")
        if self.encoder is None:
            try:
                from imageio_ffmpeg import write_frames
            except ImportError as error:
                raise ImportError("An .mp4 needs `pip install imageio-ffmpeg`; a .gif needs nothing") from error
            self.encoder = write_frames(str(self.path), frame.shape[1::-1], fps=self.fps, macro_block_size=2)
            next(self.encoder)
        self.encoder.send(frame)

    def close(self) -> None:
        if self.encoder is not None:
            self.encoder.close()
        if self.pictures:
            first, *others = self.pictures
            duration = max(_SHORTEST_GIF_FRAME_MS, round(1000 / self.fps, -1))
            first.save(self.path, save_all=True, append_images=others, duration=duration, loop=0)
