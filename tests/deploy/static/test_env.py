from tests.deploy.manifests import fresh_env, read_env, write_env


def test_secrets_are_private_and_never_the_same(tmp_path):
    (tmp_path / "other").mkdir()
    values = [*fresh_env(tmp_path).values(), *fresh_env(tmp_path / "other").values()]
    assert len(set(values)) == len(values) == 16
    assert min(map(len, values)) >= 48
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600


def test_it_adds_only_what_is_missing_and_prints_no_secret(tmp_path):
    path = tmp_path / ".env"
    path.write_text("NATS_PASSWORD=\nPOSTGRES_PASSWORD=mine\nOPENAI_API_KEY=sk-1")
    printed = write_env(path).stdout
    values, text = read_env(path), path.read_text()
    assert (values["POSTGRES_PASSWORD"], values["OPENAI_API_KEY"]) == ("mine", "sk-1")
    assert len(values["NATS_PASSWORD"]) == 48
    assert not any(value in printed for value in values.values())
    assert "every secret already" in write_env(path).stdout
    assert path.read_text() == text


def test_it_carries_over_the_keys_of_an_embedded_install(tmp_path):
    path = tmp_path / ".env"
    assert "admin_key: No such file" in write_env(path, "--keys-from", tmp_path).stderr
    assert not path.exists()
    (tmp_path / "admin_key").write_text("old-admin\n")
    (tmp_path / "secret_key").write_text("old-secret\n")
    write_env(path, "--keys-from", tmp_path).check_returncode()
    assert (read_env(path)["NATTERJACK_ADMIN_KEY"], read_env(path)["NATTERJACK_SECRET_KEY"]) == (
        "old-admin",
        "old-secret",
    )
    (tmp_path / "secret_key").write_text("other\n")
    assert "has another NATTERJACK_SECRET_KEY" in write_env(path, "--keys-from", tmp_path).stderr
