"""From YAML and keywords to typed settings. Nothing below this package sees Hydra or OmegaConf."""
