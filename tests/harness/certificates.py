import subprocess


def self_signed(certificate, key, names="IP:127.0.0.1"):
    """Writes a certificate for these subject alternative names, and its key. The two paths may be one file."""
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    subject = ["-subj", "/CN=test", "-addext", f"subjectAltName={names}"]
    subprocess.run([*command, *subject, "-keyout", key, "-out", certificate], check=True, capture_output=True)
