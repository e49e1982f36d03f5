"""Logs of a bus, as python-can writes them."""

import can


def written(path, log, channels=(0,)):
    """Among other traffic, as in a car."""
    with can.Logger(path) as logger:
        for number, (_, identifier, content) in enumerate(log):
            for channel in channels:
                common = {"timestamp": 1.7e9 + 0.008 * number, "channel": channel, "is_extended_id": identifier > 0x7FF}
                logger(can.Message(arbitration_id=identifier, data=content, is_fd=True, bitrate_switch=True, **common))
                logger(can.Message(arbitration_id=0x55, data=b"abc", is_error_frame=number == 7, **common))
    return path
