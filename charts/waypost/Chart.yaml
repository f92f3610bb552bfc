apiVersion: v2
name: waypost
description: The operator for Waypost, a content router for IPFS
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.33.0-0"
keywords: [ipfs, ipni, ipns, operator]
