"""Docker's part, replayed without an engine. Whatever is not understood here fails the test."""

import json
import os
import re
import shlex
import shutil
import site
import subprocess
import sys
import tomllib
from fnmatch import fnmatchcase
from pathlib import Path

import yaml
from packaging.specifiers import SpecifierSet

import resolver


def _matches(pattern, parts):
    """Whether a .dockerignore pattern matches a path, or a folder above it."""
    if not pattern:
        return True
    if pattern[0] == "**":
        return any(_matches(pattern[1:], parts[start:]) for start in range(len(parts)))
    return bool(parts) and fnmatchcase(parts[0], pattern[0]) and _matches(pattern[1:], parts[1:])


def _lines(path):
    lines = [line for line in path.read_text().splitlines() if line.strip() and not line.lstrip().startswith("#")]
    return "\n".join(lines).replace("\\\n", " ").splitlines()


class Image:
    """The Dockerfile's steps, run under `root`. The base image and the dependencies are this Python's."""

    def __init__(self, context, root):
        self.root, self.site = root, root / "site-packages"
        self.user, self.entrypoint, self.command = "root", [], []
        self.owners, self._users, self._context = {}, {"root"}, context
        self._rules = _lines(context / ".dockerignore")
        base, *steps = _lines(context / "Dockerfile")
        found = re.fullmatch(r"FROM python:(3\.\d+)(-slim)?", base)  # Debian's, with the sh and setpriv that split uses
        assert found, base
        assert found[1] in SpecifierSet(
            tomllib.loads((context / "pyproject.toml").read_text())["project"]["requires-python"]
        )
        for step in steps:
            match step.split(maxsplit=1):
                case "COPY", text:
                    self._copy(*text.split())
                case "RUN", text:
                    for command in text.split("&&"):
                        self._run(shlex.split(command))
                case "USER", name if name in self._users:
                    self.user = name
                case "ENTRYPOINT", text:
                    self.entrypoint = json.loads(text)
                case "CMD", text:
                    self.command = json.loads(text)
                case _:
                    raise AssertionError(f"cannot replay {step!r}")

    def _inside(self, path):
        assert path.startswith("/")
        assert ".." not in path
        return self.root / path.lstrip("/")

    def _is_sent(self, path):
        parts = path.relative_to(self._context).parts
        matching = [rule for rule in self._rules if _matches(rule.removeprefix("!").strip("/").split("/"), parts)]
        return not matching or matching[-1].startswith("!")

    def _copy(self, *arguments):
        *sources, target = arguments
        assert len(sources) == 1 or target.endswith("/")
        for source in map(self._context.joinpath, sources):
            found = (Path(top, name) for top, folders, names in os.walk(source) for name in folders + names)
            files = [path for path in (source, *found) if (path.is_file() or path.is_symlink()) and self._is_sent(path)]
            assert files, f"{source} is not in the build context"
            for path in files:
                name = path.relative_to(source) if source.is_dir() else source.name * target.endswith("/")
                (copy := self._inside(target) / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(path, copy, follow_symlinks=False)  # as Docker does

    def _run(self, command):
        match command:
            case "pip", "install", *flags, source if self.user == "root":
                offline = ["--no-deps", "--no-build-isolation", "--no-index", "--target", self.site]
                assert "--no-deps" not in flags
                subprocess.run(
                    [sys.executable, "-m", "pip", "install", *offline, *flags, self._inside(source)], check=True
                )
            case "rm", "-rf", path:
                shutil.rmtree(self._inside(path))
            case "useradd", "--uid", uid, "--create-home", name if uid.isdecimal():
                self._users.add(name)
            case "install", "-d", "-o", owner, "-g", group, "-m", "700", *folders if {owner, group} <= self._users:
                self.owners |= dict.fromkeys(folders, owner)
            case _:
                raise AssertionError(f"cannot replay RUN {shlex.join(command)}")


def words(command, mounts):
    """A command as compose passes it on, with the container's paths turned into the host's."""
    assert not any("$" in word.replace("$$", "") for word in command), "compose would fill in a variable"
    paths = rf"(?<![\w/])({'|'.join(map(re.escape, mounts))})(?![\w-])"
    return [re.sub(paths, lambda found: str(mounts[found[1]]), word.replace("$$", "$")) for word in command]


def as_compose_reads(file):
    """Debian 12 has version 1 of docker-compose, which knows no project name, and so gets the file without it."""
    text = file.read_text()
    if subprocess.check_output(["docker-compose", "version", "--short"], text=True).startswith("1."):
        text = re.sub(r"^name: .*\n", "", text, flags=re.MULTILINE)
    command = ["docker-compose", "-f", "-", "config"]
    return yaml.safe_load(subprocess.check_output(command, input=text, cwd=file.parent, text=True))


class Project:
    """A compose file. Each service is a process of the image's package, at an address that only its name leads to."""

    def __init__(self, folder, image, daemons):
        content = yaml.safe_load((folder / "docker-compose.yml").read_text())
        self.services, self._volumes = content["services"], content.get("volumes", {})
        self._folder, self._image, self._daemons = folder, image, daemons
        self._hosts = {name: [f"127.0.1.{number}"] for number, name in enumerate(self.services, 1)}

    def mounts(self, name):
        mounts = {}
        for source, target in (volume.split(":") for volume in self.services[name]["volumes"]):
            if source.startswith("./"):
                mounts[target] = self._folder / source
                continue
            assert source in self._volumes
            assert self._image.owners.get(target) == self._image.user != "root", f"{name} cannot write to {target}"
            mounts[target] = self._daemons.root / "volumes" / source
            mounts[target].mkdir(parents=True, exist_ok=True)
        return mounts

    def start(self, name, command=None):
        service, image, own = self.services[name], self._image, self._daemons.root / "containers" / name
        assert service.get("build") == "." or service["image"] == "${SYLVNET_IMAGE:-sylvnet}"
        (own / "bin").mkdir(parents=True, exist_ok=True)
        for script in (image.site / "bin").iterdir():
            # -S hides the checkout's editable install, so only what the image holds can be imported.
            launch = shlex.join(resolver.launcher(self._hosts, script, name, ["-S"]))
            (own / "bin" / script.name).write_text(f'#!/bin/sh\nexec {launch} "$@"\n')
            (own / "bin" / script.name).chmod(0o755)
        paths = {}
        for target, source in self.mounts(name).items():
            (link := own / target[1:]).parent.mkdir(exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(source)
            top = target.split("/")[1]
            paths[f"/{top}"] = own / top
        environment = {
            "PATH": f"{own / 'bin'}:{os.defpath}",
            "PYTHONPATH": os.pathsep.join([str(image.site), *site.getsitepackages()]),
            **service.get("environment", {}),
        }
        command = command or service.get("entrypoint", image.entrypoint) + service.get("command", image.command)
        self._daemons.run(name, words(command, paths), env=environment, cwd=own)
