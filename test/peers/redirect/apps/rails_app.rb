# Rails's send_file and Rack's file server, behind Rack::Sendfile. Takes the files' folder, and prints its port.
require 'action_controller'
require 'rack'
require 'rack/handler/webrick'

ROOT = ARGV[0]

class DownloadsController < ActionController::Base
  def show
    send_file File.join(ROOT, params[:name])
  end
end

files = Rack::Files.new(ROOT)
app = Rack::Builder.app do
  use Rack::Sendfile, 'X-Accel-Redirect', [[ROOT, '/vault']]
  use Rack::ConditionalGet
  use Rack::ETag, 'no-cache'
  map('/app/send_file') { run DownloadsController.action(:show) }
  map('/app/files') do
    run ->(env) { files.call(env.merge('PATH_INFO' => "/#{Rack::Utils.escape_path(Rack::Request.new(env).params['name'])}")) }
  end
end

Rack::Handler::WEBrick.run(app, Host: '127.0.0.1', Port: 0, AccessLog: [], Logger: WEBrick::Log.new($stderr, WEBrick::Log::FATAL)) do |server|
  puts server.config[:Port]
  $stdout.flush
end
