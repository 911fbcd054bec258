- id: rgverify
  name: rgverify
  description: Prove the specs that `paths` names under [tool.rgverify], or those in `args`.
  entry: rgverify check
  language: python
  files: \.(rg|toml)$
  # An edit can break the files that import it, so the whole project is checked. The cache keeps that quick.
  pass_filenames: false
