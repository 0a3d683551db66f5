import subprocess

from tests.support.needs import program


def self_signed(folder, name="caster"):
    """A certificate for 127.0.0.1; gives its path, and the TOML of a TLS listener that uses it."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    command = [
        program("openssl"),
        "req",
        "-x509",
        "-nodes",
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:P-256",
    ]
    command += [
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-out",
        certificate,
        "-keyout",
        key,
    ]
    subprocess.run(command, check=True, capture_output=True)
    return (
        certificate,
        f'[caster.tls]\nlisten = "127.0.0.1:0"\ncertificate = "{certificate}"\nkey = "{key}"\n',
    )
