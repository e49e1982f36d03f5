"""The schema of [flash], which may stand in gpmpc.toml and in target.toml."""

from typing import Annotated, Literal

from pydantic import Field

from gpmpc_codegen.project.schema import Count, Number, Region, Section, Word

Byte = Annotated[Count, Field(ge=0, le=0xFF)]
Identifier = Annotated[Count, Field(ge=0, le=0xFFFF)]
CanId = Annotated[Count, Field(ge=0, lt=1 << 29)]
Record = Annotated[str, Field(pattern=r"^([0-9a-fA-F]{2}){0,255}$")]  # bytes, in hex
Seconds = Annotated[Number, Field(ge=0.05, le=3600)]


class GdbSettings(Section):
    address: Word | None = None
    reset: Word | None = None


class UdsSettings(Section):
    address: Word | None = None
    request_id: CanId | None = None
    response_id: CanId | None = None
    bitrate: Count = Field(default=500_000, gt=0, le=1_000_000)
    data_bitrate: Count | None = Field(default=None, gt=0, le=20_000_000)
    sample_point: Number = Field(default=80, ge=50, le=95)
    padding: Byte = 0xCC
    block_bytes: Count | None = Field(default=None, gt=0)
    key_function: str | None = Field(default=None, pattern=r"^[^\x00-\x1f]+\.py:\w+$")
    security_level: Count = Field(default=0x11, ge=1, le=0x7D)
    hardware_id: Identifier = 0xF191
    hardware: Word | None = None
    fingerprint_id: Identifier = 0xF184
    fingerprint: str | None = Field(default=None, pattern=r"^([0-9a-fA-F]{2}){1,255}$")
    erase_routine: Identifier = 0xFF00
    checksum_routine: Identifier = 0x0202
    dependency_routine: Identifier = 0xFF01
    routine_success: Byte | Record = 0
    routine_running: Record | None = None
    skip: tuple[Literal["quiet", "fingerprint", "dependencies"], ...] = ()


class PyocdSettings(Section):
    address: Word | None = None
    chip: Word | None = None


class SshSettings(Section):
    address: Word | None = None
    directory: Word = "gpmpc"
    config: Word | None = None
    launcher: tuple[Word, ...] = ()
    restart: tuple[Word, ...] = ()


class FlashSettings(Section):
    protected: tuple[Region, ...] = ()
    timeout: Seconds = 10.0
    long_timeout: Seconds = 120.0
    gdb: GdbSettings = GdbSettings()
    uds: UdsSettings = UdsSettings()
    pyocd: PyocdSettings = PyocdSettings()
    ssh: SshSettings = SshSettings()

    def over(self, base: "FlashSettings") -> "FlashSettings":
        """The keys that are written here replace those of `base`. What either protects stays protected."""
        written, merged = self.model_dump(exclude_unset=True), base.model_dump(exclude_unset=True)
        for key, value in written.items():
            merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
        return FlashSettings.model_validate(merged | {"protected": base.protected + self.protected})
