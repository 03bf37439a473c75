"""The methods: what each role computes and sends."""
